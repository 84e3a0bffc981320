"""The steps that only a live update has. It shares the download and preprocess steps with a day."""
