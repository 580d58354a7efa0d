# msm with misclassified states on its own heart-transplant data, which it also saves for us.
suppressMessages(library(msm))
write.csv(cav[c("PTNUM", "years", "state")], commandArgs(TRUE)[1], row.names = FALSE)
q <- rbind(c(0, 0.148, 0, 0.0171), c(0, 0, 0.202, 0.081), c(0, 0, 0, 0.126), c(0, 0, 0, 0))
e <- rbind(c(0, 0.1, 0, 0), c(0.1, 0, 0.1, 0), c(0, 0.1, 0, 0), c(0, 0, 0, 0))
seconds <- Inf
for (i in 1:3) {
  took <- system.time(
    fit <- msm(state ~ years, subject = PTNUM, data = cav, qmatrix = q, ematrix = e, deathexact = 4, obstrue = firstobs)
  )
  seconds <- min(seconds, took[["elapsed"]])
}
cat(sprintf('{"seconds": %f, "deviance": %f}\n', seconds, fit$minus2loglik))
