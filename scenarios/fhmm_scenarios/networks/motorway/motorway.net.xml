<?xml version="1.0" encoding="UTF-8"?>


<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">

    <location netOffset="0.00,60.00" convBoundary="0.00,0.00,2500.00,60.00" origBoundary="0.00,-60.00,2500.00,0.00" projParameter="!"/>

    <edge id=":after-AddedOnRampNode_0" function="internal">
        <lane id=":after-AddedOnRampNode_0_0" index="0" speed="33.33" length="8.00" shape="1746.00,55.20 1754.00,55.20"/>
        <lane id=":after-AddedOnRampNode_0_1" index="1" speed="33.33" length="8.00" shape="1746.00,58.40 1754.00,58.40"/>
    </edge>
    <edge id=":merge_0" function="internal">
        <lane id=":merge_0_0" index="0" speed="27.77" length="3.28" shape="1498.53,51.71 1499.48,51.88 1500.15,51.96 1500.81,52.00 1501.78,52.00"/>
    </edge>
    <edge id=":merge_1" function="internal">
        <lane id=":merge_1_0" index="0" speed="33.33" length="3.28" shape="1498.50,55.20 1501.78,55.20"/>
        <lane id=":merge_1_1" index="1" speed="33.33" length="3.28" shape="1498.50,58.40 1501.78,58.40"/>
    </edge>

    <edge id="after" from="after-AddedOnRampNode" to="end" priority="2">
        <lane id="after_0" index="0" speed="33.33" length="746.00" shape="1754.00,55.20 2500.00,55.20"/>
        <lane id="after_1" index="1" speed="33.33" length="746.00" shape="1754.00,58.40 2500.00,58.40"/>
    </edge>
    <edge id="after-AddedOnRampEdge" from="merge" to="after-AddedOnRampNode" priority="2">
        <lane id="after-AddedOnRampEdge_0" index="0" speed="33.33" length="244.22" acceleration="1" shape="1501.78,52.00 1746.00,52.00"/>
        <lane id="after-AddedOnRampEdge_1" index="1" speed="33.33" length="244.22" shape="1501.78,55.20 1746.00,55.20"/>
        <lane id="after-AddedOnRampEdge_2" index="2" speed="33.33" length="244.22" shape="1501.78,58.40 1746.00,58.40"/>
    </edge>
    <edge id="before" from="start" to="merge" priority="2">
        <lane id="before_0" index="0" speed="33.33" length="1498.50" shape="0.00,55.20 1498.50,55.20"/>
        <lane id="before_1" index="1" speed="33.33" length="1498.50" shape="0.00,58.40 1498.50,58.40"/>
    </edge>
    <edge id="ramp" from="ramp_start" to="merge" priority="1" shape="1200.00,0.00 1500.00,53.60">
        <lane id="ramp_0" index="0" speed="22.22" length="302.97" shape="1200.28,-1.58 1498.53,51.71"/>
    </edge>

    <junction id="after-AddedOnRampNode" type="priority" x="1750.00" y="60.00" incLanes="after-AddedOnRampEdge_0 after-AddedOnRampEdge_1 after-AddedOnRampEdge_2" intLanes=":after-AddedOnRampNode_0_0 :after-AddedOnRampNode_0_1" shape="1754.00,60.00 1754.00,53.60 1750.97,52.77 1749.03,51.23 1747.79,50.64 1746.00,50.40 1746.00,60.00">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="end" type="dead_end" x="2500.00" y="60.00" incLanes="after_0 after_1" intLanes="" shape="2500.00,53.60 2500.00,60.00"/>
    <junction id="merge" type="priority" x="1500.00" y="60.00" incLanes="ramp_0 before_0 before_1" intLanes=":merge_0_0 :merge_1_0 :merge_1_1" shape="1501.78,60.00 1501.78,50.40 1500.67,50.39 1500.29,50.37 1499.90,50.32 1499.43,50.25 1498.81,50.14 1498.24,53.29 1498.50,53.60 1498.50,60.00">
        <request index="0" response="000" foes="000" cont="0"/>
        <request index="1" response="000" foes="000" cont="0"/>
        <request index="2" response="000" foes="000" cont="0"/>
    </junction>
    <junction id="ramp_start" type="dead_end" x="1200.00" y="0.00" incLanes="" intLanes="" shape="1200.00,0.00 1200.56,-3.15"/>
    <junction id="start" type="dead_end" x="0.00" y="60.00" incLanes="" intLanes="" shape="0.00,60.00 0.00,53.60"/>

    <connection from="after-AddedOnRampEdge" to="after" fromLane="1" toLane="0" via=":after-AddedOnRampNode_0_0" dir="s" state="M"/>
    <connection from="after-AddedOnRampEdge" to="after" fromLane="2" toLane="1" via=":after-AddedOnRampNode_0_1" dir="s" state="M"/>
    <connection from="before" to="after-AddedOnRampEdge" fromLane="0" toLane="1" via=":merge_1_0" dir="s" state="M"/>
    <connection from="before" to="after-AddedOnRampEdge" fromLane="1" toLane="2" via=":merge_1_1" dir="s" state="M"/>
    <connection from="ramp" to="after-AddedOnRampEdge" fromLane="0" toLane="0" via=":merge_0_0" dir="s" state="M"/>

    <connection from=":after-AddedOnRampNode_0" to="after" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":after-AddedOnRampNode_0" to="after" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":merge_0" to="after-AddedOnRampEdge" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":merge_1" to="after-AddedOnRampEdge" fromLane="0" toLane="1" dir="s" state="M"/>
    <connection from=":merge_1" to="after-AddedOnRampEdge" fromLane="1" toLane="2" dir="s" state="M"/>

</net>
