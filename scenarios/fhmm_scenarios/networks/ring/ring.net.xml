<?xml version="1.0" encoding="UTF-8"?>


<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">

    <location netOffset="159.15,159.15" convBoundary="0.00,0.00,318.30,318.30" origBoundary="-159.15,-159.15,159.15,159.15" projParameter="!"/>

    <edge id="east" from="n0" to="n1" priority="-1" spreadType="center" length="250.00" shape="271.69,46.61 287.91,65.60 300.96,86.90 310.52,109.97 316.35,134.25 318.30,159.15 316.35,184.05 310.52,208.33 300.96,231.40 287.91,252.70 271.69,271.69">
        <lane id="east_0" index="0" speed="22.22" length="250.00" shape="271.77,46.71 287.91,65.60 300.96,86.90 310.52,109.97 316.35,134.25 318.30,159.15 316.35,184.05 310.52,208.33 300.96,231.40 287.91,252.70 271.77,271.59"/>
    </edge>
    <edge id="north" from="n1" to="n2" priority="-1" spreadType="center" length="250.00" shape="271.69,271.69 252.70,287.91 231.40,300.96 208.33,310.52 184.05,316.35 159.15,318.30 134.25,316.35 109.97,310.52 86.90,300.96 65.60,287.91 46.61,271.69">
        <lane id="north_0" index="0" speed="22.22" length="250.00" shape="271.59,271.77 252.70,287.91 231.40,300.96 208.33,310.52 184.05,316.35 159.15,318.30 134.25,316.35 109.97,310.52 86.90,300.96 65.60,287.91 46.71,271.77"/>
    </edge>
    <edge id="south" from="n3" to="n0" priority="-1" spreadType="center" length="250.00" shape="46.61,46.61 65.60,30.39 86.90,17.34 109.97,7.78 134.25,1.95 159.15,0.00 184.05,1.95 208.33,7.78 231.40,17.34 252.70,30.39 271.69,46.61">
        <lane id="south_0" index="0" speed="22.22" length="250.00" shape="46.71,46.53 65.60,30.39 86.90,17.34 109.97,7.78 134.25,1.95 159.15,0.00 184.05,1.95 208.33,7.78 231.40,17.34 252.70,30.39 271.59,46.53"/>
    </edge>
    <edge id="west" from="n2" to="n3" priority="-1" spreadType="center" length="250.00" shape="46.61,271.69 30.39,252.70 17.34,231.40 7.78,208.33 1.95,184.05 0.00,159.15 1.95,134.25 7.78,109.97 17.34,86.90 30.39,65.60 46.61,46.61">
        <lane id="west_0" index="0" speed="22.22" length="250.00" shape="46.53,271.59 30.39,252.70 17.34,231.40 7.78,208.33 1.95,184.05 0.00,159.15 1.95,134.25 7.78,109.97 17.34,86.90 30.39,65.60 46.53,46.71"/>
    </edge>

    <junction id="n0" type="priority" x="271.69" y="46.61" incLanes="south_0" intLanes="" shape="270.56,47.74 272.99,45.67 272.87,45.53 272.82,45.48 272.77,45.43 272.63,45.31">
        <request index="0" response="0" foes="0"/>
    </junction>
    <junction id="n1" type="priority" x="271.69" y="271.69" incLanes="east_0" intLanes="" shape="272.99,272.63 270.56,270.56 272.63,272.99 272.77,272.87 272.82,272.82 272.87,272.77">
        <request index="0" response="0" foes="0"/>
    </junction>
    <junction id="n2" type="priority" x="46.61" y="271.69" incLanes="north_0" intLanes="" shape="45.67,272.99 47.74,270.56 45.31,272.63 45.43,272.77 45.48,272.82 45.53,272.87">
        <request index="0" response="0" foes="0"/>
    </junction>
    <junction id="n3" type="priority" x="46.61" y="46.61" incLanes="west_0" intLanes="" shape="47.74,47.74 45.67,45.31 45.53,45.43 45.48,45.48 45.43,45.53 45.31,45.67">
        <request index="0" response="0" foes="0"/>
    </junction>

    <connection from="east" to="north" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from="north" to="west" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from="south" to="east" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from="west" to="south" fromLane="0" toLane="0" dir="s" state="M"/>

</net>
