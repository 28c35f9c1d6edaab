"""Home Assistant's device classes that suit a measurement, and the units each allows.

All of them go with the state class `measurement`, and on a number as well as on a sensor.
"""

from collections.abc import Mapping

# None stands for "no unit".
UNITS: Mapping[str, tuple[str | None, ...]] = {
    "absolute_humidity": ("g/m³", "mg/m³"),
    "apparent_power": ("kVA", "mVA", "VA"),
    "aqi": (None,),
    "area": ("ac", "cm²", "ft²", "ha", "in²", "km²", "mi²", "mm²", "m²", "yd²"),
    "atmospheric_pressure": (
        "atm", "bar", "cbar", "hPa", "inHg", "inH₂O", "kPa", "mbar", "mmHg", "mPa", "Pa", "psi",
    ),
    "battery": ("%",),
    "blood_glucose_concentration": ("mg/dL", "mmol/L"),
    "carbon_dioxide": ("ppm",),
    "carbon_monoxide": ("mg/m³", "ppb", "ppm", "μg/m³"),
    "conductivity": ("mS/cm", "S/cm", "μS/cm"),
    "current": ("A", "mA", "μA"),
    "data_rate": (
        "B/s", "bit/s", "GB/s", "Gbit/s", "GiB/s", "kB/s", "kbit/s", "KiB/s", "MB/s", "Mbit/s",
        "MiB/s",
    ),
    "data_size": (
        "B", "bit", "EB", "EiB", "GB", "Gbit", "GiB", "kB", "kbit", "KiB", "MB", "Mbit", "MiB",
        "PB", "PiB", "TB", "TiB", "YB", "YiB", "ZB", "ZiB",
    ),
    "distance": ("cm", "ft", "in", "km", "m", "mi", "mm", "nmi", "yd"),
    "duration": ("d", "h", "min", "ms", "s", "μs"),
    "energy_distance": ("km/kWh", "kWh/100km", "mi/kWh", "Wh/km"),
    "energy_storage": (
        "cal", "Gcal", "GJ", "GWh", "J", "kcal", "kJ", "kWh", "Mcal", "MJ", "MWh", "mWh", "thm",
        "TWh", "Wh",
    ),
    "frequency": ("GHz", "Hz", "kHz", "MHz", "mHz"),
    "humidity": ("%",),
    "illuminance": ("lx",),
    "irradiance": ("BTU/(h⋅ft²)", "W/m²"),
    "moisture": ("%",),
    "nitrogen_dioxide": ("ppb", "ppm", "μg/m³"),
    "nitrogen_monoxide": ("ppb", "μg/m³"),
    "nitrous_oxide": ("μg/m³",),
    "ozone": ("ppb", "ppm", "μg/m³"),
    "ph": (None,),
    "pm1": ("μg/m³",),
    "pm10": ("μg/m³",),
    "pm25": ("μg/m³",),
    "pm4": ("μg/m³",),
    "power": ("GW", "kW", "mW", "MW", "TW", "W"),
    "power_factor": ("%", None),
    "precipitation": ("cm", "in", "mm"),
    "precipitation_intensity": ("in/d", "in/h", "mm/d", "mm/h"),
    "pressure": (
        "atm", "bar", "cbar", "hPa", "inHg", "inH₂O", "kPa", "mbar", "mmHg", "mPa", "Pa", "psi",
    ),
    "radon": ("Bq/m³", "pCi/L"),
    "reactive_power": ("kvar", "mvar", "var"),
    "signal_strength": ("dB", "dBm"),
    "sound_pressure": ("dB", "dBA"),
    "speed": (
        "Beaufort", "ft/s", "in/d", "in/h", "in/s", "km/h", "kn", "m/min", "m/s", "mm/d", "mm/h",
        "mm/s", "mph",
    ),
    "sulphur_dioxide": ("ppb", "μg/m³"),
    "temperature": ("°C", "°F", "K"),
    "temperature_delta": ("°C", "°F", "K"),
    "volatile_organic_compounds": ("mg/m³", "μg/m³"),
    "volatile_organic_compounds_parts": ("ppb", "ppm"),
    "voltage": ("kV", "MV", "mV", "V", "μV"),
    "volume_flow_rate": (
        "ft³/min", "gal/d", "gal/h", "gal/min", "L/h", "L/min", "L/s", "mL/s", "m³/h", "m³/min",
        "m³/s",
    ),
    "volume_storage": ("CCF", "fl. oz.", "ft³", "gal", "L", "MCF", "mL", "m³"),
    "weight": ("g", "kg", "lb", "mg", "oz", "st", "μg"),
    "wind_speed": ("Beaufort", "ft/s", "in/s", "km/h", "kn", "m/min", "m/s", "mm/s", "mph"),
}  # fmt: skip
