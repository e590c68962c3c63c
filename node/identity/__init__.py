"""Who is asking and what they may do: one model behind every door."""
