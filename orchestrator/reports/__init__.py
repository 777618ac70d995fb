"""What a run leaves in its folder, and the pages that show it."""

from orchestrator.reports.folder import load_run, save_run
from orchestrator.reports.pages import draw_comparison, draw_plan, draw_report
from orchestrator.reports.tables import summary_rows

__all__ = ["draw_comparison", "draw_plan", "draw_report", "load_run", "save_run", "summary_rows"]
