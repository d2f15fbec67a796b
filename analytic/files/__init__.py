"""Reading what users bring: problem files, and arrays as CSV, `.npy`, `.npz` and `.mat`."""

from .array_files import read_array, read_npz, reading
from .problem_file import as_problem, check_keys, is_file_name, load_problem, parse_toml, problem_table
