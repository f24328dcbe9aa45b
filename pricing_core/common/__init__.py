"""What every other package uses: errors, plans of work, stored resources, dates and wording."""
