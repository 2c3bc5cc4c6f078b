"""The report: one HTML file that holds its data, its script and Plotly."""

from pathlib import Path

from plotly.offline import get_plotlyjs

from paretoflow._report import printing
from paretoflow._report.details import Details
from paretoflow._report.first_page import FirstPage, why_no_scheme
from paretoflow._report.page_data import page_data
from paretoflow._report.rendering import rendered
from paretoflow._report.study_tables import StudyTables
from paretoflow._results import earlier_files
from paretoflow._results.advice import Advice


def write_report(advice: Advice, path: Path, *, of_its_folder: bool = False) -> Path:
    """With `of_its_folder`, it is marked as the report of the design.inp beside it."""
    printing.check_report_path(path)
    store = advice.store
    first = FirstPage(advice, advice.scheme) if advice.scheme else None
    data = page_data(advice)
    page = rendered(
        "page.html",
        name=store.network.inp.name,
        generator=earlier_files.FOLDER_REPORT if of_its_folder else "paretoflow report",
        first=first,
        details=first and Details(first),
        no_scheme=None if first else why_no_scheme(store),
        study=StudyTables(store, data),
        data=data,
        plotly=get_plotlyjs(),
    )
    paper = "Letter" if store.units.is_us else "A4"
    content = printing.as_pdf(page, path, paper) if printing.is_pdf(path) else page.encode()
    return earlier_files.write_file(path, content, earlier_files.REPORT)
