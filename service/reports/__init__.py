"""Results for people: printable reports, and premiums as a spreadsheet."""
