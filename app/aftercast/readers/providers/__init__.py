"""Layouts that one provider of weather data has made its own."""
