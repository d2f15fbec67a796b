"""The exam: its versions, sitting it, and the report card."""
