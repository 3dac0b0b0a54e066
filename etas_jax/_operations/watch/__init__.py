"""The watcher: it follows a feed of earthquakes, issues forecasts on a schedule and publishes them as a site."""
