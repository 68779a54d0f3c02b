"""What can be worked out from the expressions: who depends on whom, in what form, and with what closed form."""
