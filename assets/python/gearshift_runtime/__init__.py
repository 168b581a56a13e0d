"""Adapts an app's framework to running behind Gearshift's router. Each build copies this package into its deployment."""
