"""Readers of genotypes, phenotypes, covariates, kinships and annotations, and of the text that holds them."""
