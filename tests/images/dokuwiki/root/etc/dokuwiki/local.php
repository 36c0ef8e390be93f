<?php
$conf['savedir'] = '/config/data';
$conf['updatecheck'] = 0;
$conf['dnslookups'] = 0;
