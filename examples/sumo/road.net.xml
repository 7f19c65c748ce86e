<!-- One straight lane of 5 km. -->
<net version="1.20">
    <location netOffset="0,0" convBoundary="0,0,5000,0" origBoundary="0,0,5000,0" projParameter="!"/>
    <edge id="road" from="start" to="end" priority="-1">
        <lane id="road_0" index="0" speed="200" length="5000" shape="0,-1.6 5000,-1.6"/>
    </edge>
    <junction id="start" type="dead_end" x="0" y="0" incLanes="" intLanes="" shape="0,0 0,-3.2"/>
    <junction id="end" type="dead_end" x="5000" y="0" incLanes="road_0" intLanes="" shape="5000,-3.2 5000,0"/>
</net>
