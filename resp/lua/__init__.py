"""The Lua 5.1 engine behind EVAL. Importing `engine` loads lupa, so do it on first use."""
