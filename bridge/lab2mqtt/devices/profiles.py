"""The profiles of all device types."""

from collections.abc import Mapping

from .do9404.profile import PROFILE as DO9404
from .idp_pwm1.profile import PROFILE as IDP_PWM1
from .md_accelerometer.profile import PROFILE as MD_ACCELEROMETER
from .profile import Profile

PROFILES: Mapping[str, Profile] = {each.name: each for each in (MD_ACCELEROMETER, IDP_PWM1, DO9404)}
