// DokuWiki and Mosquitto. Their breakages were written down before any of them ran, and without a look at the rules.
// Keep them as they are: one that is changed until it is caught no longer measures anything.

import { edit, packageUpdate, usual } from "./edits.ts";

const WIKI = "/usr/share/dokuwiki";
const WIKI_START = "/etc/cont-init.d/20-dokuwiki";
const BROKER_CONFIG = "/etc/mosquitto/mosquitto.conf";

export const APPS = {
  dokuwiki: usual({ image: "dokuwiki", cit: { port: 8080, health: "/doku.php" } }),
  mosquitto: usual({ image: "mosquitto", cit: { port: 1883 } }),
};

export const BREAKAGES = [
  ["PHP's XML extension is no longer installed", "dokuwiki", "rm /usr/lib/php/*/xml.so"],
  ["the syntax highlighter is no longer installed", "dokuwiki", "rm -r /usr/share/php-geshi"],
  ["jQuery is no longer installed", "dokuwiki", "rm -r /usr/share/javascript/jquery"],
  ["a clean-up removes the template's pictures", "dokuwiki", "rm -r /var/lib/dokuwiki/lib/tpl/dokuwiki/images"],
  ["the plugins are unpacked under umask 077", "dokuwiki", "chmod -R go= /var/lib/dokuwiki/lib/plugins/*/"],
  [
    "each start copies the default pages over the user's",
    "dokuwiki",
    edit(WIKI_START, "s,^if .*,rm -rf /config/data; &,"),
  ],
  [
    "the pages are kept outside the volume",
    "dokuwiki",
    `${edit("/etc/dokuwiki/local.php", "s,/config/data,/tmp/data,")} && ${
      edit(WIKI_START, "s,/config/data,/tmp/data,g")
    }`,
  ],
  [
    "the web root is one folder too high",
    "dokuwiki",
    edit("/etc/services.d/dokuwiki/run", `s,${WIKI},/usr/share,`),
  ],
  [
    "the default config has no listener, so it serves only loopback",
    "mosquitto",
    edit(BROKER_CONFIG, "/^listener/d;/^protocol/d"),
  ],
  ["the default config loses the WebSocket listener", "mosquitto", edit(BROKER_CONFIG, "/9001/d;/^protocol/d")],
  ["the default config loses persistence", "mosquitto", edit(BROKER_CONFIG, "/^persistence true/d")],
  ["the database's folder is never made", "mosquitto", edit("/etc/cont-init.d/20-mosquitto", "/^mkdir/d")],
  ["the database is kept outside the volume", "mosquitto", edit(BROKER_CONFIG, "s,/config/data/,/tmp/,")],
  ["mosquitto_passwd has moved to another package", "mosquitto", "rm /usr/bin/mosquitto_passwd"],
  [
    "the start script hands the volume to uid 1000",
    "mosquitto",
    edit("/etc/cont-init.d/20-mosquitto", "s/bsd:bsd/1000:1000/"),
  ],
];

export const UPDATES = [
  ["Debian's update of PHP", "dokuwiki", packageUpdate("dokuwiki")],
  ["Debian's update", "mosquitto", packageUpdate("mosquitto")],
];
