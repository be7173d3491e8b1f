"use strict";
// Fetches the page again and swaps the parts that changed, so that open lists and selections stay.
const body = document.body;
const refreshMs = Number(body.dataset.refreshMs);
const patienceMs = Number(body.dataset.patienceMs);
const served = new Map([...document.querySelectorAll("[data-part]")].map((p) => [p.id, p.innerHTML]));
// A wall screen's browser seldom has a setting for it, so the address can choose the theme.
document.documentElement.dataset.theme = new URLSearchParams(location.search).get("theme") ?? "";
let heardAt = Date.now();

function showSilence() {
  const seconds = Math.round((Date.now() - heardAt) / 1000);
  body.classList.add("lost");
  document.title = "NO CONTACT · gridpab";
  document.getElementById("silence").textContent = `Last answer ${seconds} s ago.`;
}

function swap(fresh) {
  const part = document.getElementById(fresh.id);
  const markup = fresh.innerHTML;
  if (served.get(fresh.id) === markup) return;
  served.set(fresh.id, markup);
  const opened = [...part.querySelectorAll("details[open]")].map((each) => each.dataset.key);
  for (const each of fresh.querySelectorAll("details")) each.open = opened.includes(each.dataset.key);
  part.replaceChildren(...fresh.childNodes);
}

async function refresh() {
  const askedAt = Date.now();
  try {
    const signal = AbortSignal.timeout(patienceMs / 2);
    const response = await fetch(location.href, { cache: "no-store", signal });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    // A proxy's error or login page is no answer, whatever its status.
    if (!response.ok || !page.getElementById("verdict")) throw new Error("not the status page");
    if (page.body.dataset.build !== body.dataset.build) return location.reload();
    page.querySelectorAll("[data-part]").forEach(swap);
    document.title = page.title;
    heardAt = askedAt;
    body.classList.remove("lost");
    for (const animation of document.getAnimations()) animation.currentTime = 0;
  } catch {
    showSilence();
  }
  setTimeout(refresh, refreshMs);
}

// Timers stand still while a laptop sleeps or a tab is frozen; the date does not.
function checkSilence() {
  if (Date.now() - heardAt > patienceMs) showSilence();
}

setInterval(checkSilence, 500);
for (const event of ["visibilitychange", "pageshow"]) addEventListener(event, checkSilence, true);
setTimeout(refresh, refreshMs);
