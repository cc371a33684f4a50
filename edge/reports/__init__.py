"""What people read afterwards: trace reports, summaries of days, scores and the mobility assessment."""
