COLUMNS = "class, samples, mean square error, over the expected: first half, second half, "
COLUMNS += "least eigenvalue, memory grew, time"


def pytest_terminal_summary(terminalreporter):
    names = COLUMNS.split(", ")
    terminalreporter.write_line(f"| {' | '.join(names)} |\n{'|---' * len(names)}|")
    reports = terminalreporter.getreports("passed") + terminalreporter.getreports("failed")
    for row in sorted(row for report in reports for _, row in report.user_properties):
        terminalreporter.write_line(row)
