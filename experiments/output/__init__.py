"""What a run leaves behind: its folder, tables, figures, TensorBoard logs and reports."""

__all__ = [
    "figures",
    "files",
    "leaderboard",
    "leaderboard_report",
    "markup",
    "reports",
    "run_folder",
    "tensorboard_log",
    "terminal",
]  # modules, imported one by one because some are slow to load
