"""Shell completion: the callbacks that complete arguments, and the command that prints the shell's script.

Click calls each callback with the part of the word that the user has typed so far.
"""

import click
from click.shell_completion import CompletionItem, get_completion_class

from preposterior.shipped import workflows


def workflow_names(context: click.Context, parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    """Complete the name of a workflow."""
    return [CompletionItem(name) for name in workflows() if name.startswith(typed)]


def studies(context: click.Context, parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    """Complete a study, which is a workflow's name or a file.

    Shells take either words or files, so workflows are offered only once a word has begun like one.
    """
    if typed:
        matching_workflows = workflow_names(context, parameter, typed)
        if matching_workflows:
            return matching_workflows
    return [CompletionItem(typed, "file")]


def folders(context: click.Context, parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    """Have the shell complete the path of a folder."""
    return [CompletionItem(typed, "dir")]


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print the completion script. For bash: eval "$(preposterior completion bash)"."""
    completer_class = get_completion_class(shell)
    assert completer_class is not None
    completer = completer_class(
        cli=context.find_root().command,
        ctx_args={},
        prog_name="preposterior",
        complete_var="_PREPOSTERIOR_COMPLETE",
    )
    click.echo(completer.source())
