"""What a run leaves behind: its folder, rankings, tables, figures, TensorBoard logs and reports."""
