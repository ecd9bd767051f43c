"""From records to named columns: headers, units and decimal marks."""
