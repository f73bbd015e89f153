<edges>
    <edge id="before" from="start" to="merge" numLanes="2" speed="33.33" priority="2"/>
    <edge id="after" from="merge" to="end" numLanes="2" speed="33.33" priority="2"/>
    <edge id="ramp" from="ramp_start" to="merge" numLanes="1" speed="22.22" priority="1"/>
</edges>
