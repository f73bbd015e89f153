<routes>
    <!-- Four arms with turning traffic, and a bus line with a stop. -->
    <vType id="car"/>
    <vType id="bus" vClass="bus"/>
    <flow id="north_straight" type="car" from="from_north" to="to_south" end="900" period="exp(0.12)" departLane="best" departSpeed="avg"/>
    <flow id="north_right" type="car" from="from_north" to="to_west" end="900" period="exp(0.03)" departLane="best" departSpeed="avg"/>
    <flow id="north_left" type="car" from="from_north" to="to_east" end="900" period="exp(0.02)" departLane="best" departSpeed="avg"/>
    <flow id="east_straight" type="car" from="from_east" to="to_west" end="900" period="exp(0.12)" departLane="best" departSpeed="avg"/>
    <flow id="east_right" type="car" from="from_east" to="to_north" end="900" period="exp(0.03)" departLane="best" departSpeed="avg"/>
    <flow id="east_left" type="car" from="from_east" to="to_south" end="900" period="exp(0.02)" departLane="best" departSpeed="avg"/>
    <flow id="south_straight" type="car" from="from_south" to="to_north" end="900" period="exp(0.12)" departLane="best" departSpeed="avg"/>
    <flow id="south_right" type="car" from="from_south" to="to_east" end="900" period="exp(0.03)" departLane="best" departSpeed="avg"/>
    <flow id="south_left" type="car" from="from_south" to="to_west" end="900" period="exp(0.02)" departLane="best" departSpeed="avg"/>
    <flow id="west_straight" type="car" from="from_west" to="to_east" end="900" period="exp(0.12)" departLane="best" departSpeed="avg"/>
    <flow id="west_right" type="car" from="from_west" to="to_south" end="900" period="exp(0.03)" departLane="best" departSpeed="avg"/>
    <flow id="west_left" type="car" from="from_west" to="to_north" end="900" period="exp(0.02)" departLane="best" departSpeed="avg"/>
    <flow id="line" type="bus" from="from_west" to="to_east" end="900" period="180" departSpeed="avg">
        <stop lane="to_east_0" endPos="120" duration="20"/>
    </flow>
</routes>
