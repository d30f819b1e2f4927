"""Real-time navigation from single-frequency GPS code and phase, by a sequential Kalman filter (Sun 2017)."""

from odlib.gnss.realtime.batch import adjust_graphic
from odlib.gnss.realtime.measurements import graphic
from odlib.gnss.realtime.navigator import Navigator, navigate
from odlib.gnss.realtime.track import Event, Track
from odlib.gnss.realtime.tuning import Tuning, onboard_forces

__all__ = ["Event", "Navigator", "Track", "Tuning", "adjust_graphic", "graphic", "navigate", "onboard_forces"]
