// Joins the parts of the page.

import { setUpButtons } from "./buttons.js";
import { byId } from "./dom.js";
import { setUpGamepad } from "./gamepad.js";
import { setUpGestures } from "./gestures.js";
import { showFrame, showHeadline } from "./readouts.js";
import { applyFrame, resetScene, scene } from "./scene.js";
import { setUpStop } from "./stop.js";
import { Stream } from "./stream.js";
import { letGo, setUpTeleop } from "./teleop.js";
import { setUpToken } from "./token.js";
import { setUpTools } from "./tools.js";
import { redraw, setUpView } from "./view.js";

const LOST = { tone: "bad", title: "No connection", reason: "The robot is off or out of reach, or its dashboard hangs. It may still be moving. Trying again…" };
const ENDED = { tone: "idle", title: "Finished", reason: "The robot has ended its mission and shut down." };
const LOCKED = { tone: "wait", title: "Locked", reason: "The token is missing or wrong." };

setUpToken();
setUpView();
setUpTools();
setUpGestures();
setUpButtons();

const stream = new Stream({
  onOpen() {
    resetScene();
    byId("login").hidden = true;
    document.body.classList.remove("offline");
  },
  onFrame(frame) {
    applyFrame(frame);
    showFrame(frame);
    redraw();
  },
  onLost(needsToken) {
    letGo();
    byId("login").hidden = !needsToken;
    document.body.classList.add("offline");
    showHeadline(needsToken ? LOCKED : scene.robot?.ends_with_mission && scene.mission?.state === "done" ? ENDED : LOST);
  },
});

setUpTeleop((velocity) => stream.drive(velocity));
setUpStop(() => stream.stop(), letGo);
setUpGamepad();
