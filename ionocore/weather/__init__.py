"""Space weather: how disturbed the ionosphere is, the live page, and how good past updates were."""
