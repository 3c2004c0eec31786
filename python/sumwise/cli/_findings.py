"""What only the files can show. Findings about the draws themselves are the library's."""

from sumwise._results.findings import Finding, Kind

LINE_LEFT_OUT = Kind(
    "last-line-left-out",
    "A file's last line looks cut off, and was not counted.",
    "{where}: the last line has no line end and looks cut off, so it was left out.",
    "If it is whole, pass --last-line keep.",
)
LINE_COUNTED = Kind(
    "last-line-counted",
    "A file's last line was counted, but may be cut off.",
    "{where}: the last line has no line end, and was counted.",
    "If the sampler was still writing, its last cell may be cut off: pass --last-line drop.",
)
UNFINISHED = Kind(
    "file-unfinished",
    "A file stops short, or holds filler in place of draws.",
    "{where}: {seen}.",
    "Check that the program that wrote it has finished.",
)
WRONG_COLUMNS = Kind(
    "columns-mistaken",
    "A column may not be the one that was meant.",
    "{where}: {seen}.",
    "Check the options that name columns.",
)
STATE_ROUNDED = Kind(
    "state-rounded",
    "A state in a file may have lost digits.",
    "{where}: the state '{cell}' may have lost digits, so that several states count as one.",
    "Write states in full, or pass --state-as number if it is exact.",
)
WARM_UP = Kind(
    "file-has-warm-up",
    "A file says that it starts with warm-up.",
    "{where} says that its first {n_draws:,} draws are warm-up, which is not drawn from p:",
    "Drop them with --skip.",
)
PASSED_OVER = Kind(
    "input-passed-over", "Some of the input added no draws.", "{seen}.", is_warning=False
)
COMMENT_SKIPPED = Kind(
    "comment-like-draw",
    "A comment would also read as a draw.",
    "{where} was skipped as a comment, but would also read as a draw.",
    "Pass --comment none if such lines are draws.",
    is_warning=False,
)
ENCODING = Kind(
    "encoding-guessed",
    "A file is not UTF-8.",
    "{where}: the file is not UTF-8, so its states were read as Windows-1252.",
    "Give --encoding if they are to merge with others.",
    is_warning=False,
)


class Remarks(list[Finding]):
    """The findings about the files of a run."""

    def once(self, finding: Finding) -> None:
        """Adds a finding that would otherwise come for each of many like files."""
        if all(each.code != finding.code for each in self):
            self.append(finding)
