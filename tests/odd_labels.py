"""A feeder whose labels are markup, formulas and quotes."""

LABELS = ("<script>", "=1+1", "$x_$", 'a"b', "<img src=x onerror=alert(1)>")
TABLE = """# base_kv: 11
from_bus,to_bus,r_ohm,x_ohm,p_kw,q_kvar
head,<script>,0.9,0.5,300,100
<script>,=1+1,0.9,0.5,300,100
=1+1,$x_$,0.9,0.5,300,100
$x_$,"a""b",0.9,0.5,400,100
=1+1,<img src=x onerror=alert(1)>,0.9,0.5,200,100
"""
