"""The commands and their options. The work is imported late, so that --help is instant."""

import atexit
import gc
import logging
import os
import sys
import warnings
from collections.abc import Callable
from typing import Any

import click

from imgcluster import __version__, words
from imgcluster.options import (
    FILES,
    N_FOUND,
    PATTERNS,
    WORDS,
    CommandOptions,
    ExportOptions,
    Resources,
    specs,
)

Command = Callable[..., None]

_OBJECTS_PER_COLLECTION = 100_000

_out = click.option("-o", "--out", required=True, metavar="OUT", help="Folder for the result.")
_paths = click.argument("paths", nargs=-1, required=True, metavar="PATH...")
_level = click.option(
    "--level", type=int, metavar="K", help="Use the coarser or finer level with K clusters."
)


def _all_words(context: click.Context, option: click.Parameter, given: Any) -> list[str] | None:
    """Each file is read once, here, so that all of a run goes by one list."""
    return [entry for each in given for entry in words.checked(each)] or None


def _options(*names: str, among: type = CommandOptions) -> Callable[[Command], Command]:
    """Give a command these fields of a class as its options."""

    def decorate(command: Command) -> Command:
        for name in reversed(names):
            flags, kind, text, metavar = specs(among)[name]
            form: dict[str, Any] = {"default": getattr(among, name), "metavar": metavar}
            if kind is bool:
                form["is_flag"] = True
            elif kind in (FILES, PATTERNS):
                form["multiple"] = True
            elif kind == WORDS:
                form = {"multiple": True, "metavar": metavar, "callback": _all_words}
            elif kind is int:
                form["type"] = int if name == "n_jobs" else click.IntRange(1)
            elif isinstance(kind, tuple):
                form["type"] = click.Choice(kind)
            command = click.option(*flags, name, help=text, **form)(command)
        return command

    return decorate


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="imgcluster")
def cli() -> None:
    """Sort images of objects and faces into groups, without labels."""


@cli.command()
@_paths
@_out
@_options(*specs(CommandOptions))
def cluster(**arguments: Any) -> None:
    """Group images, and write a table and a gallery.

    Each PATH is a folder, an image, a .txt or .csv list of paths, or - for a list on standard
    input. Another run with the same OUT reuses this one's work.
    """
    from imgcluster.cli import commands

    commands.cluster(**arguments)


@cli.command()
@click.option("-o", "--out", default="imgcluster-demo", metavar="OUT", help="Folder to write.")
def demo(**arguments: Any) -> None:
    """Make a folder of sample images and cluster it."""
    from imgcluster.cli import commands

    commands.demo(**arguments)


@cli.command()
@click.argument("out")
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="The port.")
@click.option("--no-browser", is_flag=True, help="Open no browser.")
@click.option("--export", metavar="DEST", help="Offer a button that updates this folder.")
def review(**arguments: Any) -> None:
    """Name and correct the groups in OUT, in a browser.

    The page is served to this machine alone. Each edit goes straight into OUT/known.csv.
    """
    from imgcluster.cli import reviewing

    reviewing.review(**arguments, cluster=cluster)


@cli.command()
@click.argument("fitted", metavar="OUT")
@_paths
@click.option("-o", "--out", required=True, metavar="NEW_OUT", help="Folder for the result.")
@_options("embeddings", "photos", "network", "words", "faces")
@_options(*specs(Resources), "scheduler", "exclude")
def assign(**arguments: Any) -> None:
    """Put new images into the clusters in OUT.

    An image that fits none gets the cluster -1. OUT may also be a saved model.
    """
    from imgcluster.cli import commands

    commands.assign(**arguments)


@cli.command()
@click.argument("out")
@click.argument("image", required=False)
@click.option("--words", metavar="TEXT", help="A phrase in English, in place of IMAGE (an extra).")
@click.option("-n", type=click.IntRange(1), default=N_FOUND, metavar="N", help="How many (20).")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with scores.")
def find(**arguments: Any) -> None:
    """List the images in OUT that are most like a picture or a phrase.

    The paths come one on a line, the best first. IMAGE need not be one of them.
    """
    from imgcluster.cli import commands

    commands.find(**arguments)


@cli.command()
@click.argument("out")
@click.argument("dest")
@_level
@_options(*specs(ExportOptions), among=ExportOptions)
@click.option("--dry-run", is_flag=True, help="List what would be done, and write nothing.")
def export(**arguments: Any) -> None:
    """Make a folder in DEST for each cluster in OUT."""
    from imgcluster.cli import commands

    commands.export(**arguments)


@cli.command()
@click.argument("out")
@click.option(
    "--truth",
    required=True,
    metavar="folders|FILE.csv",
    help="Take each image's class from its first folder, or from a table of names and labels.",
)
@_level
@click.option(
    "--misplaced", is_flag=True, help="List the labels that seem wrong, the likeliest first."
)
@click.option("--json", "as_json", is_flag=True, help="Print the scores as JSON.")
def evaluate(**arguments: Any) -> None:
    """Score the result in OUT against known classes."""
    from imgcluster.cli import commands

    commands.evaluate(**arguments)


@cli.command()
@click.argument("out")
@click.argument("file", metavar="FILE.graphml")
def graph(**arguments: Any) -> None:
    """Write the neighbour graph of OUT as GraphML."""
    from imgcluster.cli import commands

    commands.graph(**arguments)


@cli.command()
@click.argument("a")
@click.argument("b")
@click.option(
    "--level",
    type=click.IntRange(1),
    metavar="N",
    help="Pyramid level (default: 4, or the coarsest that fits a small image).",
)
@click.option("--orientations", type=click.IntRange(1, 64), default=8, metavar="N", help="Bands.")
@_options("wavelet")
def compare(**arguments: Any) -> None:
    """Print the CW-SSIM index of two images, from 0 to 1."""
    from imgcluster.cli import commands

    commands.compare(**arguments)


@cli.command()
@click.argument("file", metavar="JOBS.toml")
@click.option("--summary", metavar="FILE", help="The JSON summary (default: JOBS.summary.json).")
@click.option("--force", is_flag=True, help="Also run jobs that are up to date.")
def batch(**arguments: Any) -> None:
    """Run the jobs in a TOML file."""
    from imgcluster.cli import commands

    commands.batch(**arguments)


@cli.command()
@click.argument("names", nargs=-1, metavar="[NAME...]")
@click.option("--download", is_flag=True, help="Get the named weights now.")
def models(**arguments: Any) -> None:
    """List or download the weights for --photos, --words and --faces.

    They are looked for in the folder that IMGCLUSTER_MODELS names, and then in the cache. With
    that variable set, --download fills its folder.
    """
    from imgcluster.cli.models import models

    models(**arguments)


def main() -> None:
    """Exit with 0 for a result, 2 for a wrong call or unusable input, and 1 otherwise."""
    # The libraries' many objects all last, so searching them for garbage only takes time.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    # What these find odd is either harmless or reported in our own words.
    warnings.filterwarnings("ignore", module=r"PIL\.")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        sys.exit(cli.main(prog_name="imgcluster", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted. Run the same command again to carry on.", err=True)
        sys.stdout.flush()
        os._exit(130)  # Without waiting for worker threads to finish their tasks.
    except Exception as error:
        if os.environ.get("IMGCLUSTER_DEBUG"):
            raise
        from imgcluster.cli.terminal import explain

        message, status = explain(error)
        click.echo(f"Error: {message}", err=True)
        sys.exit(status)
