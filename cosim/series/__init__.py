"""Time series: their forms in a scenario, files, shipped profiles and forecasts."""

from cosim.series.forms import json_schema, read_series
from cosim.series.series import Series

Series.from_form, Series.schema_of_forms = read_series, json_schema
