"""Shell completion."""

import click
from click.shell_completion import CompletionItem, get_completion_class

from preposterior.shipped import workflows


def workflow_names(context: click.Context, parameter: click.Parameter, start: str) -> list[CompletionItem]:
    return [CompletionItem(name) for name in workflows() if name.startswith(start)]


def studies(context: click.Context, parameter: click.Parameter, start: str) -> list[CompletionItem]:
    """Shells take either words or files, so workflows are offered only once a word has begun like one."""
    return (workflow_names(context, parameter, start) if start else []) or [CompletionItem(start, "file")]


def folders(context: click.Context, parameter: click.Parameter, start: str) -> list[CompletionItem]:
    return [CompletionItem(start, "dir")]


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print the completion script. For bash: eval "$(preposterior completion bash)"."""
    kind = get_completion_class(shell)
    assert kind is not None
    click.echo(kind(context.find_root().command, {}, "preposterior", "_PREPOSTERIOR_COMPLETE").source())
