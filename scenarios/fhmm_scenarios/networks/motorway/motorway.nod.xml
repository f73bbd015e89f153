<nodes>
    <node id="start" x="0" y="0"/>
    <node id="merge" x="1500" y="0"/>
    <node id="end" x="2500" y="0"/>
    <node id="ramp_start" x="1200" y="-60"/>
</nodes>
