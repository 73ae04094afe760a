"""From readings as their source named them to rows that fit a model, whatever the format."""
