"""Tasks that worker processes must be able to import."""

import os
import threading

import numpy as np

from bayesfts.core.errors import InputError, warn


def draw(seed):
    return np.random.default_rng(seed).normal()


def fussy(number):
    warn(f"doubt {number}")
    if number == 2:
        raise InputError("two is refused")
    return 12 // (number - 3)


def unpicklable(number):
    return threading.Lock() if number == 1 else number


def die_once(task):
    number, marker = task
    if number == 2 and not marker.exists():
        marker.touch()
        os._exit(1)
    return number**2


def die_always(number):
    if number == 2:
        os._exit(1)
    return number**2


def compilations():
    from bayesfts.inference import compiling

    return compiling.compilations()
