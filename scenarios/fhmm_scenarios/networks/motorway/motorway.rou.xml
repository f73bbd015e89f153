<routes>
    <!-- Two lanes, with a rush on the ramp from the fifth minute to the tenth. -->
    <vType id="car"/>
    <vType id="truck" vClass="truck" maxSpeed="25"/>
    <flow id="main" type="car" from="before" to="after" end="900" period="exp(0.6)" departLane="free" departSpeed="avg"/>
    <flow id="freight" type="truck" from="before" to="after" end="900" period="exp(0.05)" departLane="0" departSpeed="avg"/>
    <flow id="joining" type="car" from="ramp" to="after" end="900" period="exp(0.08)" departSpeed="avg"/>
    <flow id="rush" type="car" from="ramp" to="after" begin="300" end="600" period="exp(0.12)" departSpeed="avg"/>
</routes>
