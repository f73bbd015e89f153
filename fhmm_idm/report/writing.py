"""`write_report`: one page for a model, a simulation or a study."""

from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

from fhmm_core.data.loading import Data, input_files
from fhmm_core.model.file import BUNDLED_MODELS, load_model
from fhmm_core.model.records import Model
from fhmm_core.support.errors import InputError, Progress, require_seed, silent
from fhmm_core.support.files import StrPath, make_folder, require_writable
from fhmm_idm.report.comparison_chapter import comparison_chapter
from fhmm_idm.report.drawing.style import FORMATS
from fhmm_idm.report.model_chapter import model_chapter
from fhmm_idm.report.page import write_page
from fhmm_idm.report.replication_chapter import replication_chapter
from fhmm_idm.report.simulation_chapter import simulation_chapter
from fhmm_idm.report.study_chapter import study_chapter
from fhmm_scenarios.folder import RECORD
from fhmm_scenarios.results import StudyResults, load_study
from sumo_plugin.replication import results as replicated
from sumo_plugin.replication.results import Comparison, Replications
from sumo_plugin.runner.results import SUMMARY, Simulation, load_simulation

Subject: TypeAlias = Model | Simulation | Replications | Comparison | StudyResults


def write_report(
    subject: Subject | StrPath,
    data: Data | None = None,
    output: StrPath = "report.html",
    *,
    figures: StrPath | None = None,
    figure_format: str = "pdf",
    seed: int = 0,
    progress: Progress = silent,
) -> Path:
    """Write one HTML page that opens offline.

    Args:
        subject: A model, or the result or folder of `simulate`, `replicate`, `compare` or
            `study`.
        data: Recordings for a model's report, which then shows how it labels and drives them.
        output: The page to write.
        figures: A folder that also gets every figure as a file, and every table as CSV.
        figure_format: `"pdf"`, `"svg"` or `"png"`.
        seed: The same seed gives the same result.
        progress: A function that is told the stage, the steps done and their total.

    Returns:
        The page's path.
    """
    require_seed(seed)
    if figure_format not in FORMATS:
        raise InputError(f"Figures are saved as {', '.join(FORMATS)}, not {figure_format!r}.")
    named = [] if isinstance(subject, Subject) else [subject]
    inputs = [*named, *([] if data is None else input_files(data))]
    require_page(Path(output), inputs)
    opened = _opened(subject)
    if data is not None and not isinstance(opened, Model):
        raise InputError("Only a model's report takes DATA; leave it out.")
    if figures is not None:
        folders = [Path(path).parent for path in inputs[len(named) :]]
        folders += [] if isinstance(opened, Model) else [opened.folder]
        if Path(figures).resolve() in map(Path.resolve, folders):
            raise InputError(
                f"{figures} holds the report's input; give the figures their own folder."
            )
        make_folder(Path(figures))

    if isinstance(opened, Model):
        title = f"Model {Path(named[0]).name}" if named else "Model"
        chapter = model_chapter(title, opened, data, seed, progress)
    elif isinstance(opened, Simulation):
        chapter = simulation_chapter(_titled("Simulation", opened.folder), opened)
    elif isinstance(opened, Replications):
        chapter = replication_chapter(_titled("Traffic study", opened.folder), opened)
    elif isinstance(opened, Comparison):
        chapter = comparison_chapter(_titled("Comparison", opened.folder), opened)
    else:
        chapter = study_chapter(_titled("Safety study", opened.folder), opened)
    exports = None if figures is None else Path(figures)
    write_page(chapter.title, [chapter], Path(output), progress, exports, figure_format)
    return Path(output)


def require_page(output: Path, inputs: Iterable[StrPath]) -> None:
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report is an HTML page; end its name in .html, unlike {output}.")
    require_writable(output, inputs)


def _titled(kind: str, folder: Path) -> str:
    return f"{kind} “{folder.resolve().name}”"


def _opened(subject: Subject | StrPath) -> Subject:
    if isinstance(subject, Subject):
        return subject
    if subject in BUNDLED_MODELS or not Path(subject).is_dir():
        return load_model(subject)
    if Path(subject, RECORD).exists():
        return load_study(subject)
    if any(Path(subject, kind.RECORD).exists() for kind in (Replications, Comparison)):
        return replicated.opened(subject)
    if Path(subject, SUMMARY).exists():
        return load_simulation(Path(subject))
    raise InputError(
        f"{subject} is no folder that `simulate`, `compare` or `study` wrote, and no model file."
    )
