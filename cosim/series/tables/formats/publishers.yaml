# What each publisher's files mean and do not say. `Publisher` in publishers.py explains the keys.
# Every entry whose `sign` is found applies. Where two set the same key, the earlier one holds.

# Weather
- {name: PVGIS, zone: UTC, stamp: start, whole_hours: true,
   sign: '^time(\(UTC\))?,.*\n\d{8}:\d\d(?P<sampled_min>\d\d),.*(\n\d{8}:\d\d(?P=sampled_min),|\Z)'}
- {sign: '^month year(?s:.*)^time(\(UTC\))?,', typical: true}
- {sign: '^LOCATION (?s:.*)Irradiance Time Offset', sampled_min: 60}
- {sign: 'Irradiance Time Offset[^:]*: *(?P<sampled_h>[+-]?\d*\.?\d+)'}
- sign: '^LOCATION .*\nDESIGN CONDITIONS'  # EPW, with pvlib's names (EnergyPlus, Auxiliary Programs)
  header: [time, temp_air, temp_dew, relative_humidity, atmospheric_pressure, etr, etrn, ghi_infrared, ghi, dni, dhi,
    global_hor_illum, direct_normal_illum, diffuse_horizontal_illum, zenith_luminance, wind_direction, wind_speed,
    total_sky_cover, opaque_sky_cover, visibility, ceiling_height, present_weather_observation, present_weather_codes,
    precipitable_water, aerosol_optical_depth, snow_depth, days_since_last_snowfall, albedo,
    liquid_precipitation_depth, liquid_precipitation_quantity]
  units: {temp_.*: °C, relative_humidity: '%', etrn?|ghi.*|dni|dhi: W/m2, wind_speed: m/s}
  missing: {temp_.*: 99.9, .*(pressure|illum): 999999, etrn?|ghi.*|dni|dhi|zenith.*|visibility: 9999,
    .*(cover|snowfall|quantity): 99, ceiling.*: 99999, .*observation: 9, .*codes: 999999999, aerosol.*: 0.999, .*: 999}
# SolarAnywhere also sells real years in the layout of TMY3, whose first line ends with zone, place and height.
- {sign: 'time ?series(?s:.*)^(ObservationTime|Date \(MM/DD/YYYY\))', typical: false}
- {sign: 'Averaging Method: (Middle of Period|Top of Hour)', stamp: middle}
- {name: SolarAnywhere, sign: '(^|,)ObservationTime\(LST\)', stamp: end, day_first: false,
   weather: {AmbientTemperature \(.*: temp_air}}
- {sign: 'Type: Typical(?s:.*)ObservationTime\(LST\)', typical: true, unused: ObservationTime.GMT.}
- {name: TMY3, sign: '^Date \(MM/DD/YYYY\),Time \(HH:MM\),.*GHI', stamp: end, typical: true}
- sign: ' (?P<utc_offset_h>[+-]?1?\d([.,]\d*)?) (?P<latitude_deg>[+-]?[0-8]?\d([.,]\d*)?)
    (?P<longitude_deg>[+-]?1?\d?\d([.,]\d*)?) [+-]?[\d.,]+( \D.*)?$(?s:.*)^(ObservationTime\(|Date \(MM/DD/YYYY\),Time)'
- {name: PVWatts, sign: ^PVWatts, stamp: start}
- {name: NSRDB, sign: '^Source: NSRDB(?s:.*)^Year,Month,Day,Hour,Minute,', stamp: middle}
- {name: SAM, sign: '^Year,Month,Day,Hour,Minute,.*\b(GHI|DNI)\b.*(\n(\d+,){4}30,.*){2}', stamp: middle}
- {name: NASA POWER, sign: NASA/POWER, stamp: start}
- {sign: 'NASA/POWER(?s:.*)(\bLST\b|local standard time)', zone: longitude}
- {name: Open-Meteo, sign: '^utc.offset.seconds: |\b(shortwave|direct|diffuse)_radiation\b', stamp: start,
   stamps: {'(?!.*instant).*(radiation|irradiance|precipitation|rain|sunshine).*': end}}
- {name: DWD, sign: '^(?=.*\bSTATIONS.ID\b).*\bMESS.DATUM', zone: UTC, stamp: end, unused: MESS.DATUM.WOZ,
   labels: QN.*|D|DD_10|ZENIT,
   units: {'[GD]S_10|F[GD]_(LBERG|STRAHL)': J/cm2, 'F[FMX]?|F[FX]_10': m/s, TT_TU|TT_10: °C},
   weather: {FG_LBERG: ghi, FD_LBERG: dhi, TT_TU|TT_10: temp_air, F|FF|FF_10: wind_speed}}
- {name: KNMI, sign: '^(# )?STN,YYYYMMDD,HH?,', zone: UTC, units: {T: 0.1 °C, Q: J/cm2, 'F[FHX]': 0.1 m/s}}

# Loggers and meters
- {name: Campbell Scientific, sign: '^TOA5 ', stamp: end}
- {name: SMA, sign: '^Version CSV1\|Tool |^dd.MM.yyyy HH:mm(:ss)?,kWh,kW$', stamp: end,
   registers: '.*(Counter|Total yield|Gesamtertrag).*'}
- {name: Enedis, sign: 'Identifiant PRM(?s:.*)Horodate', zone: Europe/Paris, stamp: end}
- {name: EDF, sign: '^date,Date et heure de relève par le distributeur', zone: Europe/Paris, stamp: end}

# Markets and system operators
- {name: AEMO, sign: '^(?=.*\b(SETTLEMENTDATE|INTERVAL_DATETIME)\b).*\b(REGION|REGIONID|DUID|RRP)\b', zone: UTC+10,
   stamp: end, units: {RRP: AUD/MWh, TOTALDEMAND|SCADAVALUE|OPERATIONAL_DEMAND\w*: MW}}
- {name: CAISO, sign: Hourly Breakdown of (Renewable|Total), zone: America/Los_Angeles, day_first: false}
- {name: CAISO OASIS, sign: '\bINTERVALSTARTTIME_GMT\b', labels: OPR_HR|OPR_INTERVAL|POS|GROUP}
- {sign: '\bXML_DATA_ITEM\b.*\n.*_PRC\b', units: {MW: USD/MWh}}
- {name: ERCOT, sign: '^Delivery ?Date,.*(DSTFlag|Repeated ?Hour ?Flag)', zone: America/Chicago, day_first: false,
   units: {'Settlement ?Point ?Price': USD/MWh}}
- {name: IESO, sign: '^Date,Hour,.*Ontario Demand', zone: UTC-5, units: {.* Demand: MW}}
- {name: NYISO, sign: '^(?=.*\bPTID\b).*\bTime.Stamp\b', zone: America/New_York, day_first: false}
# Its real-time prices are stamped at the end. Hourly ones, under the same header, are stamped at the start.
- {sign: '^(?=.*\bPTID\b)(?=.*\$/MWH).*\bTime.Stamp\b', stamp: end, stamp_below_s: 3600}
- {name: OMIE, sign: ^MARGINALPDBC, zone: Europe/Madrid,
   header: [year, month, day, period, Portugal (EUR/MWh), Spain (EUR/MWh)]}
- {name: OMIE, sign: ^OMIE - Mercado, zone: Europe/Madrid}
