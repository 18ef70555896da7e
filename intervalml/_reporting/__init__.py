"""Works out what is said of a fit: its summary, the answers to questions, and the page."""
