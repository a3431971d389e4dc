"""The methods. Each has a module with `fit(cases, recipe)`, named in `recipes.METHODS`."""
