import createClient from "openapi-fetch";
import type { components, paths } from "./catbond.js";

const client = createClient<paths>({ baseUrl: "BASE_URL" });

const body: components["schemas"]["PricingRequest"] = {
  bond: {
    face_value: 100,
    term_years: 1,
    trigger: { type: "steps", steps: [{ above: 0.5, principal: 0 }] },
  },
  risk: {
    type: "compound",
    frequency: { type: "poisson", rate: 0.1 },
    severity: { type: "empirical", values: [1] },
  },
  rates: { type: "flat", rate: 0.04 },
  engine: { type: "exact" },
};

// @ts-expect-error: a variant takes only its own fields.
export const mixed: typeof body.rates = { type: "flat", volatility: 0.1 };

const params = { query: { wait: 60 } };
const priced = await client.POST("/v1/pricings", { params, body });
const price: number | undefined = priced.data?.result?.price;

const refused = await client.POST("/v1/pricings", {
  body: { ...body, rates: { type: "flat", rate: 4 } },
});
const pointer: string | undefined = refused.error?.errors?.[0]?.pointer;

console.log(JSON.stringify({ price, pointer }));
