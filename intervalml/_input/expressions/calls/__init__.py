"""R's functions of one subject each: text, dates, factors, summaries and bases."""
