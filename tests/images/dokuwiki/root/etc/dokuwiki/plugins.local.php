<?php
$plugins['popularity'] = 0;
