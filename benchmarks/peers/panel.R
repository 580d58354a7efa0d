# msm on its own heart-transplant data, which it also saves for the others. The second argument is how often to fit.
suppressMessages(library(msm))
write.csv(cav[c("PTNUM", "years", "state")], commandArgs(TRUE)[1], row.names = FALSE)
q <- rbind(c(0, 0.25, 0, 0.25), c(0.166, 0, 0.166, 0.166), c(0, 0.25, 0, 0.25), c(0, 0, 0, 0))
seconds <- Inf
for (i in seq_len(as.integer(commandArgs(TRUE)[2]))) {
  took <- system.time(fit <- msm(state ~ years, subject = PTNUM, data = cav, qmatrix = q, deathexact = 4))
  seconds <- min(seconds, took[["elapsed"]])
}
cat(sprintf('{"seconds": %f, "deviance": %f}\n', seconds, fit$minus2loglik))
