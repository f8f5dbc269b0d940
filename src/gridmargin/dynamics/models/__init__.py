"""The model library. Every file here is loaded; each registers its models with `@model`."""
