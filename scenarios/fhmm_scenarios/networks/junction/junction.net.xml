<?xml version="1.0" encoding="UTF-8"?>


<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">

    <location netOffset="300.00,300.00" convBoundary="0.00,0.00,600.00,600.00" origBoundary="-300.00,-300.00,300.00,300.00" projParameter="!"/>

    <edge id=":centre_0" function="internal">
        <lane id=":centre_0_0" index="0" speed="6.51" length="9.03" shape="295.20,310.40 294.85,307.95 293.80,306.20 292.05,305.15 289.60,304.80"/>
    </edge>
    <edge id=":centre_1" function="internal">
        <lane id=":centre_1_0" index="0" speed="13.89" length="20.80" shape="295.20,310.40 295.20,289.60"/>
        <lane id=":centre_1_1" index="1" speed="13.89" length="20.80" shape="298.40,310.40 298.40,289.60"/>
    </edge>
    <edge id=":centre_3" function="internal">
        <lane id=":centre_3_0" index="0" speed="9.26" length="5.01" shape="298.40,310.40 299.11,305.44"/>
    </edge>
    <edge id=":centre_16" function="internal">
        <lane id=":centre_16_0" index="0" speed="9.26" length="14.34" shape="299.11,305.44 299.15,305.15 301.40,301.40 305.15,299.15 310.40,298.40"/>
    </edge>
    <edge id=":centre_4" function="internal">
        <lane id=":centre_4_0" index="0" speed="6.51" length="9.03" shape="310.40,304.80 307.95,305.15 306.20,306.20 305.15,307.95 304.80,310.40"/>
    </edge>
    <edge id=":centre_5" function="internal">
        <lane id=":centre_5_0" index="0" speed="13.89" length="20.80" shape="310.40,304.80 289.60,304.80"/>
        <lane id=":centre_5_1" index="1" speed="13.89" length="20.80" shape="310.40,301.60 289.60,301.60"/>
    </edge>
    <edge id=":centre_7" function="internal">
        <lane id=":centre_7_0" index="0" speed="9.26" length="5.01" shape="310.40,301.60 305.44,300.89"/>
    </edge>
    <edge id=":centre_17" function="internal">
        <lane id=":centre_17_0" index="0" speed="9.26" length="14.34" shape="305.44,300.89 305.15,300.85 301.40,298.60 299.15,294.85 298.40,289.60"/>
    </edge>
    <edge id=":centre_8" function="internal">
        <lane id=":centre_8_0" index="0" speed="6.51" length="9.03" shape="304.80,289.60 305.15,292.05 306.20,293.80 307.95,294.85 310.40,295.20"/>
    </edge>
    <edge id=":centre_9" function="internal">
        <lane id=":centre_9_0" index="0" speed="13.89" length="20.80" shape="304.80,289.60 304.80,310.40"/>
        <lane id=":centre_9_1" index="1" speed="13.89" length="20.80" shape="301.60,289.60 301.60,310.40"/>
    </edge>
    <edge id=":centre_11" function="internal">
        <lane id=":centre_11_0" index="0" speed="9.26" length="5.01" shape="301.60,289.60 300.89,294.56"/>
    </edge>
    <edge id=":centre_18" function="internal">
        <lane id=":centre_18_0" index="0" speed="9.26" length="14.34" shape="300.89,294.56 300.85,294.85 298.60,298.60 294.85,300.85 289.60,301.60"/>
    </edge>
    <edge id=":centre_12" function="internal">
        <lane id=":centre_12_0" index="0" speed="6.51" length="9.03" shape="289.60,295.20 292.05,294.85 293.80,293.80 294.85,292.05 295.20,289.60"/>
    </edge>
    <edge id=":centre_13" function="internal">
        <lane id=":centre_13_0" index="0" speed="13.89" length="20.80" shape="289.60,295.20 310.40,295.20"/>
        <lane id=":centre_13_1" index="1" speed="13.89" length="20.80" shape="289.60,298.40 310.40,298.40"/>
    </edge>
    <edge id=":centre_15" function="internal">
        <lane id=":centre_15_0" index="0" speed="9.26" length="5.01" shape="289.60,298.40 294.56,299.11"/>
    </edge>
    <edge id=":centre_19" function="internal">
        <lane id=":centre_19_0" index="0" speed="9.26" length="14.34" shape="294.56,299.11 294.85,299.15 298.60,301.40 300.85,305.15 301.60,310.40"/>
    </edge>

    <edge id="from_east" from="east" to="centre" priority="-1">
        <lane id="from_east_0" index="0" speed="13.89" length="289.60" shape="600.00,304.80 310.40,304.80"/>
        <lane id="from_east_1" index="1" speed="13.89" length="289.60" shape="600.00,301.60 310.40,301.60"/>
    </edge>
    <edge id="from_north" from="north" to="centre" priority="-1">
        <lane id="from_north_0" index="0" speed="13.89" length="289.60" shape="295.20,600.00 295.20,310.40"/>
        <lane id="from_north_1" index="1" speed="13.89" length="289.60" shape="298.40,600.00 298.40,310.40"/>
    </edge>
    <edge id="from_south" from="south" to="centre" priority="-1">
        <lane id="from_south_0" index="0" speed="13.89" length="289.60" shape="304.80,0.00 304.80,289.60"/>
        <lane id="from_south_1" index="1" speed="13.89" length="289.60" shape="301.60,0.00 301.60,289.60"/>
    </edge>
    <edge id="from_west" from="west" to="centre" priority="-1">
        <lane id="from_west_0" index="0" speed="13.89" length="289.60" shape="0.00,295.20 289.60,295.20"/>
        <lane id="from_west_1" index="1" speed="13.89" length="289.60" shape="0.00,298.40 289.60,298.40"/>
    </edge>
    <edge id="to_east" from="centre" to="east" priority="-1">
        <lane id="to_east_0" index="0" speed="13.89" length="289.60" shape="310.40,295.20 600.00,295.20"/>
        <lane id="to_east_1" index="1" speed="13.89" length="289.60" shape="310.40,298.40 600.00,298.40"/>
    </edge>
    <edge id="to_north" from="centre" to="north" priority="-1">
        <lane id="to_north_0" index="0" speed="13.89" length="289.60" shape="304.80,310.40 304.80,600.00"/>
        <lane id="to_north_1" index="1" speed="13.89" length="289.60" shape="301.60,310.40 301.60,600.00"/>
    </edge>
    <edge id="to_south" from="centre" to="south" priority="-1">
        <lane id="to_south_0" index="0" speed="13.89" length="289.60" shape="295.20,289.60 295.20,0.00"/>
        <lane id="to_south_1" index="1" speed="13.89" length="289.60" shape="298.40,289.60 298.40,0.00"/>
    </edge>
    <edge id="to_west" from="centre" to="west" priority="-1">
        <lane id="to_west_0" index="0" speed="13.89" length="289.60" shape="289.60,304.80 0.00,304.80"/>
        <lane id="to_west_1" index="1" speed="13.89" length="289.60" shape="289.60,301.60 0.00,301.60"/>
    </edge>

    <tlLogic id="centre" type="static" programID="0" offset="0">
        <phase duration="42" state="GGGgrrrrGGGgrrrr"/>
        <phase duration="3"  state="yyyyrrrryyyyrrrr"/>
        <phase duration="42" state="rrrrGGGgrrrrGGGg"/>
        <phase duration="3"  state="rrrryyyyrrrryyyy"/>
    </tlLogic>

    <junction id="centre" type="traffic_light" x="300.00" y="300.00" incLanes="from_north_0 from_north_1 from_east_0 from_east_1 from_south_0 from_south_1 from_west_0 from_west_1" intLanes=":centre_0_0 :centre_1_0 :centre_1_1 :centre_16_0 :centre_4_0 :centre_5_0 :centre_5_1 :centre_17_0 :centre_8_0 :centre_9_0 :centre_9_1 :centre_18_0 :centre_12_0 :centre_13_0 :centre_13_1 :centre_19_0" shape="293.60,310.40 306.40,310.40 306.84,308.18 307.40,307.40 308.18,306.84 309.18,306.51 310.40,306.40 310.40,293.60 308.18,293.16 307.40,292.60 306.84,291.82 306.51,290.82 306.40,289.60 293.60,289.60 293.16,291.82 292.60,292.60 291.82,293.16 290.82,293.49 289.60,293.60 289.60,306.40 291.82,306.84 292.60,307.40 293.16,308.18 293.49,309.18">
        <request index="0"  response="0000000000000000" foes="0000000001100000" cont="0"/>
        <request index="1"  response="1000000000000000" foes="1111100011100000" cont="0"/>
        <request index="2"  response="1000000010000000" foes="1111100011100000" cont="0"/>
        <request index="3"  response="1000011010000000" foes="1110011011100000" cont="1"/>
        <request index="4"  response="0000011000000000" foes="0000011000000000" cont="0"/>
        <request index="5"  response="0000111000001111" foes="1000111000001111" cont="0"/>
        <request index="6"  response="0000111000001111" foes="1000111000001111" cont="0"/>
        <request index="7"  response="0110111000001110" foes="0110111000001110" cont="1"/>
        <request index="8"  response="0000000000000000" foes="0110000000000000" cont="0"/>
        <request index="9"  response="0000000010000000" foes="1110000011111000" cont="0"/>
        <request index="10" response="1000000010000000" foes="1110000011111000" cont="0"/>
        <request index="11" response="1000000010000110" foes="1110000011100110" cont="1"/>
        <request index="12" response="0000000000000110" foes="0000000000000110" cont="0"/>
        <request index="13" response="0000111100001110" foes="0000111110001110" cont="0"/>
        <request index="14" response="0000111100001110" foes="0000111110001110" cont="0"/>
        <request index="15" response="0000111001101110" foes="0000111001101110" cont="1"/>
    </junction>
    <junction id="east" type="dead_end" x="600.00" y="300.00" incLanes="to_east_0 to_east_1" intLanes="" shape="600.00,300.00 600.00,293.60 600.00,300.00"/>
    <junction id="north" type="dead_end" x="300.00" y="600.00" incLanes="to_north_0 to_north_1" intLanes="" shape="300.00,600.00 306.40,600.00 300.00,600.00"/>
    <junction id="south" type="dead_end" x="300.00" y="0.00" incLanes="to_south_0 to_south_1" intLanes="" shape="300.00,0.00 293.60,0.00 300.00,0.00"/>
    <junction id="west" type="dead_end" x="0.00" y="300.00" incLanes="to_west_0 to_west_1" intLanes="" shape="0.00,300.00 0.00,306.40 0.00,300.00"/>

    <junction id=":centre_16_0" type="internal" x="299.11" y="305.44" incLanes=":centre_3_0 from_south_0 from_south_1" intLanes=":centre_5_0 :centre_5_1 :centre_7_0 :centre_8_0 :centre_9_0 :centre_9_1 :centre_13_0 :centre_13_1 :centre_15_0"/>
    <junction id=":centre_17_0" type="internal" x="305.44" y="300.89" incLanes=":centre_7_0 from_west_0 from_west_1" intLanes=":centre_1_0 :centre_1_1 :centre_3_0 :centre_9_0 :centre_9_1 :centre_11_0 :centre_12_0 :centre_13_0 :centre_13_1"/>
    <junction id=":centre_18_0" type="internal" x="300.89" y="294.56" incLanes=":centre_11_0 from_north_0 from_north_1" intLanes=":centre_0_0 :centre_1_0 :centre_1_1 :centre_5_0 :centre_5_1 :centre_7_0 :centre_13_0 :centre_13_1 :centre_15_0"/>
    <junction id=":centre_19_0" type="internal" x="294.56" y="299.11" incLanes=":centre_15_0 from_east_0 from_east_1" intLanes=":centre_1_0 :centre_1_1 :centre_3_0 :centre_4_0 :centre_5_0 :centre_5_1 :centre_9_0 :centre_9_1 :centre_11_0"/>

    <connection from="from_east" to="to_north" fromLane="0" toLane="0" via=":centre_4_0" tl="centre" linkIndex="4" dir="r" state="o"/>
    <connection from="from_east" to="to_west" fromLane="0" toLane="0" via=":centre_5_0" tl="centre" linkIndex="5" dir="s" state="o"/>
    <connection from="from_east" to="to_west" fromLane="1" toLane="1" via=":centre_5_1" tl="centre" linkIndex="6" dir="s" state="o"/>
    <connection from="from_east" to="to_south" fromLane="1" toLane="1" via=":centre_7_0" tl="centre" linkIndex="7" dir="l" state="o"/>
    <connection from="from_north" to="to_west" fromLane="0" toLane="0" via=":centre_0_0" tl="centre" linkIndex="0" dir="r" state="O"/>
    <connection from="from_north" to="to_south" fromLane="0" toLane="0" via=":centre_1_0" tl="centre" linkIndex="1" dir="s" state="O"/>
    <connection from="from_north" to="to_south" fromLane="1" toLane="1" via=":centre_1_1" tl="centre" linkIndex="2" dir="s" state="O"/>
    <connection from="from_north" to="to_east" fromLane="1" toLane="1" via=":centre_3_0" tl="centre" linkIndex="3" dir="l" state="o"/>
    <connection from="from_south" to="to_east" fromLane="0" toLane="0" via=":centre_8_0" tl="centre" linkIndex="8" dir="r" state="O"/>
    <connection from="from_south" to="to_north" fromLane="0" toLane="0" via=":centre_9_0" tl="centre" linkIndex="9" dir="s" state="O"/>
    <connection from="from_south" to="to_north" fromLane="1" toLane="1" via=":centre_9_1" tl="centre" linkIndex="10" dir="s" state="O"/>
    <connection from="from_south" to="to_west" fromLane="1" toLane="1" via=":centre_11_0" tl="centre" linkIndex="11" dir="l" state="o"/>
    <connection from="from_west" to="to_south" fromLane="0" toLane="0" via=":centre_12_0" tl="centre" linkIndex="12" dir="r" state="o"/>
    <connection from="from_west" to="to_east" fromLane="0" toLane="0" via=":centre_13_0" tl="centre" linkIndex="13" dir="s" state="o"/>
    <connection from="from_west" to="to_east" fromLane="1" toLane="1" via=":centre_13_1" tl="centre" linkIndex="14" dir="s" state="o"/>
    <connection from="from_west" to="to_north" fromLane="1" toLane="1" via=":centre_15_0" tl="centre" linkIndex="15" dir="l" state="o"/>

    <connection from=":centre_0" to="to_west" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":centre_1" to="to_south" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":centre_1" to="to_south" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":centre_3" to="to_east" fromLane="0" toLane="1" via=":centre_16_0" dir="l" state="m"/>
    <connection from=":centre_16" to="to_east" fromLane="0" toLane="1" dir="l" state="M"/>
    <connection from=":centre_4" to="to_north" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":centre_5" to="to_west" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":centre_5" to="to_west" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":centre_7" to="to_south" fromLane="0" toLane="1" via=":centre_17_0" dir="l" state="m"/>
    <connection from=":centre_17" to="to_south" fromLane="0" toLane="1" dir="l" state="M"/>
    <connection from=":centre_8" to="to_east" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":centre_9" to="to_north" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":centre_9" to="to_north" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":centre_11" to="to_west" fromLane="0" toLane="1" via=":centre_18_0" dir="l" state="m"/>
    <connection from=":centre_18" to="to_west" fromLane="0" toLane="1" dir="l" state="M"/>
    <connection from=":centre_12" to="to_south" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":centre_13" to="to_east" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":centre_13" to="to_east" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":centre_15" to="to_north" fromLane="0" toLane="1" via=":centre_19_0" dir="l" state="m"/>
    <connection from=":centre_19" to="to_north" fromLane="0" toLane="1" dir="l" state="M"/>

</net>
