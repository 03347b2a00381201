"""The fusion center: sends beacons, measures energy and publishes results."""
