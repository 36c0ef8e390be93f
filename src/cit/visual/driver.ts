// A module of its own, so that it can be loaded late: imported dynamically, a package loses its named exports
// in the bundle.
export { connect } from "puppeteer-core";
