"""The controller for each `schedule.mode`."""

from fedltsat.orbital.schedule.asynchronous import AsynchronousController
from fedltsat.orbital.schedule.controller import Controller
from fedltsat.orbital.schedule.synchronous import SynchronousController

CONTROLLERS: dict[str, type[Controller]] = {"sync": SynchronousController, "async": AsynchronousController}
