"""Finding a method, adapting its form, and reading its answer."""
