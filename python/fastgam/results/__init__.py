"""Questions about a fitted model. Each answer is an array or a frame; nothing here draws."""
