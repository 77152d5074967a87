from datetime import UTC, datetime

from pycrate_asn1dir.ITS_CAM_2 import CAM_PDU_Descriptions


def cam(
    station,
    time_s,
    latitude,
    longitude,
    heading=900,
    speed=1000,
    direction="forward",
    ellipse=(100, 100, 0),
    confidence=10,
    extras=False,
    is_roadside=False,
):
    """All but the time and the position are in the standard's own units."""
    axes = ("semiMajorConfidence", "semiMinorConfidence", "semiMajorOrientation")
    position = {
        "latitude": round(1e7 * latitude),
        "longitude": round(1e7 * longitude),
        "positionConfidenceEllipse": dict(zip(axes, ellipse, strict=True)),
        "altitude": {"altitudeValue": 52000, "altitudeConfidence": "unavailable"},
    }
    vehicle = {
        "heading": {"headingValue": heading, "headingConfidence": 10},
        "speed": {"speedValue": speed, "speedConfidence": confidence},
        "driveDirection": direction,
        "vehicleLength": {
            "vehicleLengthValue": 45,
            "vehicleLengthConfidenceIndication": "unavailable",
        },
        "vehicleWidth": 18,
        "longitudinalAcceleration": {
            "longitudinalAccelerationValue": 0,
            "longitudinalAccelerationConfidence": 1,
        },
        "curvature": {"curvatureValue": 0, "curvatureConfidence": "unavailable"},
        "curvatureCalculationMode": "unavailable",
        "yawRate": {"yawRateValue": 0, "yawRateConfidence": "unavailable"},
    }
    parameters = {
        "basicContainer": {"stationType": 5, "referencePosition": position},
        "highFrequencyContainer": ("basicVehicleContainerHighFrequency", vehicle),
    }
    if is_roadside:
        parameters["highFrequencyContainer"] = ("rsuContainerHighFrequency", {})
    if extras:
        vehicle["lanePosition"] = 2
        slow = {"vehicleRole": "default", "exteriorLights": (0, 8), "pathHistory": []}
        parameters["lowFrequencyContainer"] = ("basicVehicleContainerLowFrequency", slow)
    elapsed_ms = round(1000 * (time_s - datetime(2004, 1, 1, tzinfo=UTC).timestamp() + 5))
    return CAM_PDU_Descriptions.CAM.to_uper(
        {
            "header": {"protocolVersion": 2, "messageID": 2, "stationID": station},
            "cam": {"generationDeltaTime": elapsed_ms % 65536, "camParameters": parameters},
        }
    )
